"""Arrivals at one junction of a SUMO network."""

from compare.traffic.sumo.demand import SumoOptions, read_sumo
from compare.traffic.sumo.xml_file import is_xml

__all__ = ["SumoOptions", "is_xml", "read_sumo"]
