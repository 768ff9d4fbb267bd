"""Channel estimators: from pilots, then from soft symbols."""
