package server

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"

	"overrule/policies"
	"overrule/policies/workspace"
)

// bodyLimits bound a request's JSON.
type bodyLimits struct {
	bytes    int
	tooLarge func() *policies.Error
	nesting  int // 0 leaves it to the decoder
}

// The envelope is what a request may hold around a value that has a limit of its own.
const (
	envelopeBytes = 64 << 10
	envelopeDepth = 10
)

// withBody reads a request's body, unpacking it if need be, and calls use with it.
// It refuses one past the limits without reading the rest.
func (s *Server) withBody(r *http.Request, view *workspace.View, limits bodyLimits, use func(body []byte) error) error {
	if r.ContentLength > int64(limits.bytes) {
		return limits.tooLarge()
	}
	var reader io.Reader = r.Body
	switch encoding := strings.ToLower(r.Header.Get("Content-Encoding")); encoding {
	case "", "identity":
	case "gzip":
		unpacked, err := gzip.NewReader(io.LimitReader(r.Body, int64(limits.bytes)))
		if err != nil {
			return unreadable(err)
		}
		reader = unpacked
	default:
		return policies.Errorf(policies.Invalid, "the Content-Encoding %s is not supported: use gzip, or none", policies.Quote(encoding))
	}
	// Only a few bodies may be large at once, or they could fill the memory between them.
	const large = 2 << 20
	body := bytes.NewBuffer(make([]byte, 0, min(max(r.ContentLength, 0), large)+bytes.MinRead))
	_, err := body.ReadFrom(io.LimitReader(reader, int64(min(large, limits.bytes)+1)))
	if err == nil && body.Len() > large {
		if err := s.largeBodies.take(r.Context(), view.Team()); err != nil {
			return err
		}
		defer s.largeBodies.release(view.Team())
		_, err = body.ReadFrom(io.LimitReader(reader, int64(limits.bytes+1-body.Len())))
	}
	switch {
	case err != nil:
		return unreadable(err)
	case body.Len() > limits.bytes:
		return limits.tooLarge()
	case limits.nesting > 0 && policies.JSONDeeperThan(body.Bytes(), limits.nesting+envelopeDepth):
		return policies.TooDeep("the JSON", limits.nesting)
	}
	return use(body.Bytes())
}

var errSlowClient = policies.Errorf(policies.TimedOut, "the request's body did not arrive in time (--client-timeout)")

func unreadable(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return errSlowClient
	}
	return policies.Errorf(policies.Invalid, "the request's body cannot be read: %v", err)
}

func decodeBody[T any](body []byte, target *T) error {
	if err := policies.DecodeJSON(body, target); err != nil {
		return policies.Errorf(policies.Invalid, "the request's body is not the JSON that was expected: %v", err)
	}
	return nil
}

func (s *Server) inputLimits() bodyLimits {
	limits := &s.config.Limits
	const escaped = 3 // a client may write é as \u00e9
	return bodyLimits{escaped*limits.InputBytes + envelopeBytes, limits.InputTooLarge, limits.Nesting}
}

func (s *Server) changeLimits() bodyLimits {
	limits := &s.config.Limits
	return bodyLimits{limits.ChangeBytes, limits.ChangeTooLarge, limits.Nesting}
}
