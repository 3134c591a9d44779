"""The sequence form as arrays. Nothing here knows of OpenSpiel."""
