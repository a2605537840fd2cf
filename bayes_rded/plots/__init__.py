"""Figures. Only this subpackage imports matplotlib."""
