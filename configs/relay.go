package configs

import "errors"

// Relay configures the relay of a parent, a master that includes one, or a gateway.
type Relay struct {
	NoRelay          bool `toml:"no-relay" help:"As a parent or gateway, do not relay between members that cannot connect to each other."`
	RelayRate        Rate `toml:"relay-rate" default:"1Gbit" placeholder:"RATE" help:"Limit on all that is relayed; 0 for none (${default})."`
	RelayConnections int  `toml:"relay-connections" default:"2000" placeholder:"N" help:"Limit on attached members (${default})."`
}

func (r Relay) checkRelay() error {
	if r.RelayConnections < 0 {
		return errors.New("relay-connections: it cannot be negative; to relay nothing, use no-relay")
	}
	return nil
}
