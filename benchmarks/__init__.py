"""Speed, memory and quality, each beside a peer or a floor in the same run."""
