package configs

import (
	"errors"
	"fmt"
	"net/netip"
)

// Access says which other devices a client serves, and how they come in.
type Access struct {
	Allow            []Network `toml:"allow" placeholder:"CIDR" help:"Who may use it (loopback). Repeatable."`
	AllUsers         bool      `toml:"all-users" help:"Serve the other users of this computer too. On Linux they are refused."`
	Intercept        []Network `toml:"intercept" placeholder:"CIDR" help:"Whose TLS is opened (loopback). The rest are spliced. Repeatable."`
	TransparentHTTP  string    `toml:"transparent-http" name:"transparent-http" placeholder:"ADDR" help:"Be a gateway for HTTP that DNS or a firewall sends here, as in :80."`
	TransparentHTTPS string    `toml:"transparent-https" name:"transparent-https" placeholder:"ADDR" help:"Be a gateway for HTTPS, as in :443."`
	AllowDestination []Network `toml:"allow-destination" placeholder:"CIDR" help:"Private addresses that other devices may reach through it. Repeatable."`
	Resolver         string    `toml:"resolver" placeholder:"ADDR" help:"The DNS server for origins (the one that the master names, or the system's)."`
}

// Gateway reports whether there is a transparent port.
func (a Access) Gateway() bool { return a.TransparentHTTP != "" || a.TransparentHTTPS != "" }

// ResolverAddress returns the resolver, which is not valid if there is none.
func (a Access) ResolverAddress() (resolver netip.AddrPort, err error) {
	if a.Resolver == "" {
		return resolver, nil
	}
	if resolver, err = ParseResolver(a.Resolver); err != nil {
		err = fmt.Errorf("resolver: %w", err)
	}
	return resolver, err
}

func (a Access) check() error {
	_, err := a.ResolverAddress()
	return errors.Join(err,
		checkOptionalAddress("transparent-http", a.TransparentHTTP),
		checkOptionalAddress("transparent-https", a.TransparentHTTPS))
}
