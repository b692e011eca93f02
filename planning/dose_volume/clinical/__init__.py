"""Planning under the clinical objective, where a goal out of reach is given up."""
