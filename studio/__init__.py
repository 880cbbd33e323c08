"""The studio: a local page on which a plant is read, run and laid out. docs/studio.md is its manual.

`server` listens, `guards` refuses strangers, and `app` has the routes. Behind those stand `files` (all writing),
`data` and `settings` (the plant as understood), `running` and `child` (a run), `results`, and for the floor `sketch`,
`floor`, `improve` and `plans`. The page in `static/` shows what these return, and works out no figure of its own.
"""
