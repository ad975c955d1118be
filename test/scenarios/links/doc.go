// Package links runs real processes over links like a campus's: slow, far, dozing or firewalled.
// Each host is a network namespace, and each viewer has a twin that goes direct.
package links
