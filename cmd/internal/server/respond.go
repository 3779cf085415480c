package server

import (
	"errors"
	"net/http"
	"slices"
	"strconv"

	"overrule/policies"
	"overrule/policies/workspace"
)

var jsonContentType = []string{"application/json"}

func writeBody(w http.ResponseWriter, status int, contentType []string, body []byte) {
	header := w.Header()
	header["Content-Type"] = contentType
	header["Content-Length"] = []string{strconv.Itoa(len(body))}
	w.WriteHeader(status)
	_, _ = w.Write(body) // there is no one left to tell
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) {
	writeBody(w, status, jsonContentType, append(policies.Encode(value), '\n'))
}

// errorFormat returns the body with which one protocol reports an error.
type errorFormat func(*policies.Error) []byte

type errorBody struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

func plainError(err *policies.Error) []byte {
	return policies.Encode(errorBody{string(err.Code), err.Error()})
}

var statuses = map[policies.Code]int{
	policies.Unauthenticated: http.StatusUnauthorized,
	policies.Forbidden:       http.StatusForbidden,
	policies.NotFound:        http.StatusNotFound,
	policies.TooLarge:        http.StatusRequestEntityTooLarge,
	policies.Overloaded:      http.StatusServiceUnavailable,
	policies.Unavailable:     http.StatusServiceUnavailable,
	policies.TimedOut:        http.StatusServiceUnavailable,
	policies.Internal:        http.StatusInternalServerError,
}

// statusError is an error that HTTP has a status of its own for.
type statusError struct {
	cause  *policies.Error
	status int
}

func (e statusError) Error() string { return e.cause.Error() }

func (e statusError) Unwrap() error { return e.cause }

func withStatus(status int, format string, args ...any) error {
	return statusError{policies.Errorf(policies.Invalid, format, args...), status}
}

func wrongMethod(w http.ResponseWriter, allowed, why string) error {
	w.Header().Set("Allow", allowed)
	return withStatus(http.StatusMethodNotAllowed, "%s", why)
}

// fail is the one place where errors become HTTP's.
func (s *Server) fail(w http.ResponseWriter, format errorFormat, err error) {
	shown := policies.Public(err, s.logger)
	status, known := statuses[shown.Code]
	special, isSpecial := errors.AsType[statusError](err)
	switch {
	case isSpecial:
		status = special.status
	case shown == errTooManyBadTokens:
		status = http.StatusTooManyRequests
	case shown == errSlowClient:
		status = http.StatusRequestTimeout
	case !known:
		status = http.StatusBadRequest
	}
	switch status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", "Bearer")
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "1")
	}
	s.metrics.refused(status)
	contentType := w.Header()["Content-Type"]
	if !slices.Equal(contentType, contentTypes[currentType]) {
		contentType = jsonContentType
	}
	writeBody(w, status, contentType, append(format(shown), '\n'))
}

func setRevision(w http.ResponseWriter, view *workspace.View) {
	w.Header()[revisionHeader] = []string{strconv.Itoa(view.SnapshotRevision())}
}
