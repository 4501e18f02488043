"""Writers store results as tables, workbooks and pictures, whole or not at all."""
