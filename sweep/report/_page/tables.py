from sweep.report._table import Table as Table
