"""A solution as formulas that a reader can copy."""

from __future__ import annotations

from ocp.curve import Coefficients, Piece
from ocp.solution import Solution


def _sum(terms: list[tuple[float, str]], digits: int) -> str:
    text = "".join(
        f" {'-' if factor < 0 else '+'} {abs(factor):.{digits}g}{'*' * bool(name)}{name}"
        for factor, name in terms
        if factor
    )
    return text[3:] if text.startswith(" +") else f"-{text[3:]}" if text else "0"


def _powers(coefficients: Coefficients, name: str) -> list[tuple[float, str]]:
    return [(c, f"{name}**{k}" if k > 1 else name * k) for k, c in enumerate(coefficients)]


def _expression(piece: Piece, digits: int) -> str:
    terms, tau = _powers(piece.poly, "s"), f"{piece.tau:.{digits}g}"
    for factor, power in _powers(piece.decay, f"(s/{tau})"):
        terms.append((factor, f"{power}{'*' * bool(power)}exp(-s/{tau})"))
    terms.append((piece.growth, f"exp((s - {piece.end - piece.start:.{digits}g})/{tau})"))
    return _sum(terms, digits)


def formulas(solution: Solution, digits: int = 10) -> str:
    """u, v, p and the costates on each piece, as Python expressions in the piece's own time s."""
    if (motion := solution.trajectory) is None:
        return f"{solution.status}: {solution.reason}"
    curves = {"u": motion.u, "v": motion.v, "p": motion.p}
    if solution.costates is not None:
        curves |= {"λp": solution.costates.position, "λv": solution.costates.speed}
    lines = []
    for piece in motion.p.pieces:
        start, end = motion.entry_time + piece.start, motion.entry_time + piece.end
        kinds = (arc.kind for arc in solution.arcs if arc.start <= (start + end) / 2 < arc.end)
        span = f"{start:.{digits}g} ≤ t ≤ {end:.{digits}g} s"
        lines.append(f"{next(kinds, 'arc')}, {span}, s = t - {start:.{digits}g}")
        for name, curve in curves.items():
            own = curve.pieces[curve.index((piece.start + piece.end) / 2)]
            lines.append(
                f"  {name:<2} = {_expression(own.between(piece.start, piece.end), digits)}"
            )
    return "\n".join(lines)
