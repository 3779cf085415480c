// Command generate runs gqlgen, and then has the generated code resolve lists
// through graph's marshalList rather than with a goroutine for each element.
// It also mends the reading of optional JSON arguments.
package main

import (
	"bytes"
	"errors"
	"log"
	"os"
	"regexp"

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
	code = bytes.ReplaceAll(code, []byte(concurrent), []byte("marshalList("))
	code = jsonAssertion.ReplaceAll(code, []byte("scalars.Argument($1)"))
	return os.WriteFile(settings.Exec.Filename, code, 0o644)
}

// jsonAssertion is how gqlgen reads a JSON argument. It panics on one that is left out.
var jsonAssertion = regexp.MustCompile(`(fc\.Args\["\w+"\])\.\(ast\d*\.Value\)`)
