"""From traces and trial onsets to responses, and tests of them. See docs/trials.md."""
