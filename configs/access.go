package configs

// Access says which other devices a client serves.
type Access struct {
	Allow     []Network `toml:"allow" placeholder:"CIDR" help:"Who may use the proxy, beside this machine. Repeatable."`
	Intercept []Network `toml:"intercept" placeholder:"CIDR" help:"Whose TLS is opened, beside this machine's. Repeatable."`
}
