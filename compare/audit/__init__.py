"""The audit believes no solver: it sees a problem and a trajectory, and recomputes the rest."""

from compare.audit.auditing import audit
from compare.audit.findings import TOLERANCE, Audit, Check
from compare.audit.form import malformed

__all__ = ["TOLERANCE", "Audit", "Check", "audit", "malformed"]
