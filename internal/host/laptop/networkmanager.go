package laptop

import (
	"context"
	"strings"
)

// The values of NMMetered that mean metered, as busctl prints them. NetworkManager guesses so for a phone's hotspot.
const (
	meteredYes      = "u 1"
	meteredGuessYes = "u 3"
)

// meteredByNetworkManager asks about the link that has the default route.
func meteredByNetworkManager(ctx context.Context) bool {
	const service = "org.freedesktop.NetworkManager"
	// Asking must not start NetworkManager on a machine that has it but does not use it.
	// Only busctl's call honours --auto-start.
	answer := output(ctx, "busctl", "--system", "--auto-start=no", "call",
		service, "/org/freedesktop/NetworkManager", "org.freedesktop.DBus.Properties", "Get", "ss", service, "Metered")
	value := strings.TrimPrefix(strings.TrimSpace(answer), "v ")
	return value == meteredYes || value == meteredGuessYes
}
