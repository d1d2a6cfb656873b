"""Problems that the engine cannot take as written, compiled again in a form that it can."""
