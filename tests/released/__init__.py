"""The two promises. Each folder is named for a released commit, and holds a trace and what that commit made of it."""
