package main

// siteCommands are the commands for listed hosts.
type siteCommands struct{}
