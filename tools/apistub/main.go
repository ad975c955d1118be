// Apistub writes the exported API of packages as a Go module of declarations with no code, for apidiff to compare against.
// Unlike apidiff's own export data, source can be read in a diff, and by every later version of Go.
//
//	go run ./tools/apistub OUT PACKAGE...
package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/tools/go/packages"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) < 3 {
		log.Fatal("usage: apistub OUT PACKAGE...")
	}
	if err := writeModule(os.Args[1], os.Args[2:]); err != nil {
		log.Fatal("apistub: ", err)
	}
}

// writeModule gives the stubs the module path of their originals, since apidiff tells types apart by package path.
func writeModule(out string, patterns []string) error {
	loaded, err := packages.Load(&packages.Config{Mode: packages.NeedName | packages.NeedTypes | packages.NeedModule}, patterns...)
	if err != nil {
		return err
	}
	if packages.PrintErrors(loaded) > 0 || len(loaded) == 0 || loaded[0].Module == nil {
		return errors.New("the packages cannot be loaded as part of a module")
	}
	module := loaded[0].Module
	for _, pkg := range loaded {
		source, err := stub(pkg.Types)
		if err != nil {
			return fmt.Errorf("%s: %w", pkg.PkgPath, err)
		}
		dir := filepath.Join(out, strings.TrimPrefix(pkg.PkgPath, module.Path))
		if err := os.MkdirAll(dir, 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(dir, "api.go"), source, 0o644); err != nil {
			return err
		}
	}
	return os.WriteFile(filepath.Join(out, "go.mod"), fmt.Appendf(nil, "module %s\n\ngo %s\n", module.Path, module.GoVersion), 0o644)
}
