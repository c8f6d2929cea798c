"""The Modbus servers, TCP and RTU."""
