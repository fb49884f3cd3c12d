"""How much power the gas grid can feed (Muñoz et al.), intact and with parts out of service."""
