// Package console serves the pages for people: the console at /, and GraphiQL at /playground.
package console

import "net/http"

// Register adds the pages' routes.
func Register(mux *http.ServeMux) {}
