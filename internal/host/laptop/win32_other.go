//go:build !windows

package laptop

func readWin32() State { return State{} }
