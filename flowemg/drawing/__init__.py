"""What reports and the live page are drawn with: escaped markup, charts, timelines, diagrams."""
