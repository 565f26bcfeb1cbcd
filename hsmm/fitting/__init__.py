"""Maximum likelihood for durations, observed chains and hidden models."""
