"""The version of sg-tieta. The build reads it from here."""

VERSION = "0.3.1"
