package main

// dnsCommands are the commands for the DNS redirector.
type dnsCommands struct{}
