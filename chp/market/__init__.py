"""Pricing rules, schedules, settlement and verification."""
