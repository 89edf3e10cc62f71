"""What a scan learns from the fit without a candidate, before it reads any."""
