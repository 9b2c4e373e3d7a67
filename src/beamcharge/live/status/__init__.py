"""How a run stands: its log, alarms, topics, metrics and web server. Nothing here steers."""
