"""The operator's page. Its state lives in this process, so no tab owns a run."""
