package configs

import (
	"fmt"

	"github.com/potluck-cache/potluck/internal/hostmatch"
)

// Sites says what a client caches beside YouTube.
type Sites struct {
	CacheHost []string `toml:"cache-host" placeholder:"PATTERN" help:"Also cache this host, on any port: lectures.example.edu or *.cdn.example. Repeatable."`
	NewCA     bool     `toml:"new-ca" help:"Replace this machine's CA if it was made before a host was listed. Browsers must then trust the new one."`
}

func (s Sites) check() error {
	if _, err := hostmatch.ParseSet(s.CacheHost); err != nil {
		return fmt.Errorf("cache-host: %w", err)
	}
	return nil
}
