"""A MOVES database in any form, with its runs and RunSpecs. The readers of output, rates and CDBs share it."""
