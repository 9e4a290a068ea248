"""The two promises. Each folder is named for a released commit, and holds inputs and what that commit made of them."""
