"""What a portfolio owns or has agreed: one file each, with its keys, equations and audit."""
