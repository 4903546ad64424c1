"""The paper's decoder, SPA+LPPCWD, one step a file."""
