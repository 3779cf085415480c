package access

import (
	"context"
	"encoding/json"
	"net/http"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"overrule/policies"
)

// OIDC checks JWTs against one issuer and audience. It reaches the issuer only
// when the first token comes, so the server starts while the issuer is down.
type OIDC struct {
	Issuer      string
	Audience    string
	GroupsClaim string

	mu       sync.Mutex
	verifier *oidc.IDTokenVerifier
	retryAt  time.Time
	failure  error
}

type identity struct {
	subject string
	groups  []string
	expiry  time.Time
}

func (o *OIDC) discover(ctx context.Context) (*oidc.IDTokenVerifier, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.verifier != nil || time.Now().Before(o.retryAt) {
		return o.verifier, o.failure
	}
	// The provider keeps this context for fetching keys later.
	lasting := oidc.ClientContext(context.WithoutCancel(ctx), &http.Client{Timeout: 5 * time.Second})
	provider, err := oidc.NewProvider(lasting, o.Issuer)
	if err != nil {
		o.retryAt = time.Now().Add(2 * time.Second)
		o.failure = policies.Errorf(policies.Unavailable, "the OIDC issuer cannot be reached, or is not one")
		return nil, o.failure
	}
	o.verifier = provider.Verifier(&oidc.Config{ClientID: o.Audience})
	o.failure = nil
	return o.verifier, nil
}

func (o *OIDC) verify(ctx context.Context, jwt string) (identity, error) {
	verifier, err := o.discover(ctx)
	if err != nil {
		return identity{}, err
	}
	token, err := verifier.Verify(ctx, jwt)
	var claims map[string]json.RawMessage
	if err == nil {
		err = token.Claims(&claims)
	}
	if err != nil {
		return identity{}, policies.Errorf(policies.Unauthenticated, "the token is not valid: %v", err)
	}
	if token.Subject == "" {
		return identity{}, policies.Errorf(policies.Unauthenticated, "the token is not valid: it has no subject")
	}
	// Providers send one group as a string, and several as a list.
	groups, err := policies.Decode[[]string](claims[o.GroupsClaim])
	if group, notString := policies.Decode[string](claims[o.GroupsClaim]); err != nil && notString == nil {
		groups = []string{group}
	}
	return identity{token.Subject, groups, token.Expiry}, nil
}
