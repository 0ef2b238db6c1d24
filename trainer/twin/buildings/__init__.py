"""Buildings as they may really be: the plan with its errors, its materials, furniture, and the floor that is left."""
