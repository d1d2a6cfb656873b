"""Problems that wrap another, so that no iteration knows of the change."""
