// Package network tests the DNS redirector and the gateway as devices meet them: on
// loopback, and on a LAN of network namespaces. The tests need Linux.
package network
