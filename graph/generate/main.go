// Command generate runs gqlgen, and then has the generated code resolve lists
// through graph's marshalList rather than with a goroutine for each element.
package main

import (
	"bytes"
	"errors"
	"log"
	"os"

	"github.com/99designs/gqlgen/api"
	"github.com/99designs/gqlgen/codegen/config"
)

func main() {
	if err := generate(); err != nil {
		log.Fatal(err)
	}
}

func generate() error {
	settings, err := config.LoadConfigFromDefaultLocations()
	if err != nil {
		return err
	}
	if err := api.Generate(settings); err != nil {
		return err
	}
	code, err := os.ReadFile(settings.Exec.Filename)
	if err != nil {
		return err
	}
	const concurrent = "graphql.MarshalSliceConcurrently("
	if !bytes.Contains(code, []byte(concurrent)) {
		return errors.New("gqlgen no longer calls " + concurrent + "…): see whether marshalList is still needed")
	}
	return os.WriteFile(settings.Exec.Filename, bytes.ReplaceAll(code, []byte(concurrent), []byte("marshalList(")), 0o644)
}
