package laptop

// powerStatus is Windows's SYSTEM_POWER_STATUS.
type powerStatus struct {
	acLine, flags, percent, saver uint8
	_, _                          uint32 // lifetimes
}

const (
	acOffline = 0
	// noBattery is also set in 255, which means that the flags are unknown.
	noBattery = 128
	saverOn   = 1
)

// low needs no case for an unknown percentage, which is 255.
func (s powerStatus) low() bool {
	return s.acLine == acOffline && (s.saver == saverOn || s.flags&noBattery == 0 && s.percent <= lowPercent)
}

// connectivityHint is Windows's NL_NETWORK_CONNECTIVITY_HINT.
type connectivityHint struct {
	_, cost               int32 // the first is the level of connectivity
	_, overLimit, roaming uint8 // the first says that the limit is near
}

// The values of NL_NETWORK_CONNECTIVITY_COST_HINT that mean metered.
const (
	costFixed    = 2
	costVariable = 3
)

func (h connectivityHint) metered() bool {
	return h.cost == costFixed || h.cost == costVariable || h.overLimit != 0 || h.roaming != 0
}
