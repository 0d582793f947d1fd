"""The basket of share counts, and the levels and tables that follow from it."""
