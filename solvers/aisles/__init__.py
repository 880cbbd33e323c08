"""Floors on which every unit fronts an aisle: the aisles are proposed, and the units stand in rows along them."""
