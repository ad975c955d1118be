package configs_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/potluck-cache/potluck/configs"
)

// Read a client's TOML file over the defaults, check it, and list what it changes.
func Example() {
	dir, err := os.MkdirTemp("", "configs")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "client.toml")
	const file = `
max-size = "20GB"
cache-host = ["lectures.example.edu"]
`
	if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
		log.Fatal(err)
	}

	client := configs.Default[configs.Client]()
	if err := configs.Load(path, &client); err != nil {
		log.Fatal(err)
	}
	if err := client.Check(); err != nil {
		log.Fatal(err)
	}
	fmt.Println("listens on", client.Listen)
	for _, change := range configs.Changes(client) {
		fmt.Println(change.Key, "=", change.Value)
	}
	// Output:
	// listens on 127.0.0.1:8417
	// cache-host = lectures.example.edu
	// max-size = 20.0 GB
}
