"""The public calls: arguments in, result out."""
