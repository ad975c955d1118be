package laptop

import (
	"unsafe"

	"golang.org/x/sys/windows"
)

var (
	getSystemPowerStatus = windows.NewLazySystemDLL("kernel32.dll").NewProc("GetSystemPowerStatus")
	// Windows has had this since version 2004 of Windows 10.
	getNetworkConnectivityHint = windows.NewLazySystemDLL("iphlpapi.dll").NewProc("GetNetworkConnectivityHint")
)

// readWin32 starts no program, so no console window opens.
func readWin32() (state State) {
	if getSystemPowerStatus.Find() == nil {
		var status powerStatus
		succeeded, _, _ := getSystemPowerStatus.Call(uintptr(unsafe.Pointer(&status)))
		state.LowBattery = uint32(succeeded) != 0 && status.low()
	}
	if getNetworkConnectivityHint.Find() == nil {
		var hint connectivityHint
		code, _, _ := getNetworkConnectivityHint.Call(uintptr(unsafe.Pointer(&hint)))
		state.Metered = uint32(code) == windows.NO_ERROR && hint.metered()
	}
	return state
}
