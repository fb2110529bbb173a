"""``watch``: cells and traces while the microscope writes its files."""
