package bundle_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"slices"
	"testing"

	opabundle "github.com/open-policy-agent/opa/v1/bundle"

	"overrule/policies/bundle"
)

func asPEM(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}

func asPKCS8(t *testing.T, key any) []byte {
	t.Helper()
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		t.Fatal(err)
	}
	return asPEM("PRIVATE KEY", der)
}

func newRSAKey(t *testing.T) *rsa.PrivateKey {
	t.Helper()
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func newECKey(t *testing.T, curve elliptic.Curve) *ecdsa.PrivateKey {
	t.Helper()
	key, err := ecdsa.GenerateKey(curve, rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func newSigner(t *testing.T, privateKey []byte) *bundle.Signer {
	t.Helper()
	signer, err := bundle.NewSigner(privateKey)
	if err != nil {
		t.Fatal(err)
	}
	return signer
}

func newP256Signer(t *testing.T) *bundle.Signer {
	t.Helper()
	return newSigner(t, asPKCS8(t, newECKey(t, elliptic.P256())))
}

// verify reads an archive as an OPA does that is configured with the signer's public key.
func verify(archive []byte, signer *bundle.Signer) (opabundle.Bundle, error) {
	keys := map[string]*opabundle.KeyConfig{signer.KeyID: {Key: signer.PublicKey, Algorithm: signer.Algorithm}}
	config := opabundle.NewVerificationConfig(keys, signer.KeyID, "", nil)
	return opabundle.NewReader(bytes.NewReader(archive)).WithBundleVerificationConfig(config).Read()
}

func TestOPAVerifiesABundleSignedWithEachKindOfKey(t *testing.T) {
	rsaKey := newRSAKey(t)
	ecKey := newECKey(t, elliptic.P256())
	sec1, err := x509.MarshalECPrivateKey(ecKey)
	if err != nil {
		t.Fatal(err)
	}
	// `openssl ecparam -genkey` writes the curve's identifier before the key.
	parameters := asPEM("EC PARAMETERS", []byte("\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07"))
	cases := []struct {
		name, algorithm string
		key             []byte
	}{
		{"RSA in PKCS 8", "RS256", asPKCS8(t, rsaKey)},
		{"RSA in PKCS 1", "RS256", asPEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey))},
		{"P-256 in PKCS 8", "ES256", asPKCS8(t, ecKey)},
		{"P-256 in SEC 1", "ES256", slices.Concat(parameters, asPEM("EC PRIVATE KEY", sec1))},
	}
	// OPA hashes data and the manifest by their JSON, which numbers, escapes and v0 files all affect.
	graph := graphOf(t,
		withData(system(allowAll), `{"price": 1.50, "large": 12345678901234567890, "text": "<é>"}`),
		stack("guard", `enforce[d] { d := {"denied": input.locked} }`),
	)
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			signer := newSigner(t, c.key)
			if signer.Algorithm != c.algorithm {
				t.Errorf("the algorithm is %s, want %s", signer.Algorithm, c.algorithm)
			}
			built := buildWith(t, bundle.NewBuilder(signer), graph)
			if _, err := verify(built.Archive, signer); err != nil {
				t.Error(err)
			}
		})
	}
}

// An OPA that refused it would go on with an older bundle.
func TestTheBundleOfABrokenPolicyIsSignedToo(t *testing.T) {
	signer := newP256Signer(t)
	built := buildWith(t, bundle.NewBuilder(signer), withBroken(t, graphOf(t), system(brokenRego)))
	if _, err := verify(built.Archive, signer); err != nil {
		t.Error(err)
	}
}

func TestOPARefusesWhatTheKeyDidNotSign(t *testing.T) {
	graph := graphOf(t, system(denyExports))
	signer := newP256Signer(t)
	loaded, err := verify(buildWith(t, bundle.NewBuilder(signer), graph).Archive, signer)
	if err != nil {
		t.Fatal(err)
	}
	loaded.Modules[0].Raw = append(loaded.Modules[0].Raw, "\n# altered\n"...)
	var altered bytes.Buffer
	if err := opabundle.NewWriter(&altered).DisableFormat(true).Write(loaded); err != nil {
		t.Fatal(err)
	}

	archives := map[string][]byte{
		"is unsigned":             build(t, graph).Archive,
		"another key signed":      buildWith(t, bundle.NewBuilder(newP256Signer(t)), graph).Archive,
		"was altered once signed": altered.Bytes(),
	}
	for name, archive := range archives {
		if _, err := verify(archive, signer); err == nil {
			t.Errorf("OPA accepts a bundle that %s", name)
		}
	}
}

// Agents must fetch again when the key changes, and not when only the signature's randomness does.
func TestTheIDDependsOnTheKeyAndNotOnTheSignature(t *testing.T) {
	graph := graphOf(t, system(allowAll))
	idWith := func(signer *bundle.Signer) string { return buildWith(t, bundle.NewBuilder(signer), graph).ID }
	signer := newP256Signer(t)
	id := idWith(signer)

	if idWith(signer) != id {
		t.Error("signing again changes the id")
	}
	if idWith(newP256Signer(t)) == id {
		t.Error("another key gives the same id")
	}
	if idWith(nil) == id {
		t.Error("no key gives the same id")
	}
}

func TestNewSignerRefusesOtherKeys(t *testing.T) {
	keys := map[string][]byte{
		"nothing":       nil,
		"plain text":    []byte("not a key"),
		"a damaged key": asPEM("PRIVATE KEY", []byte("damaged")),
		"a public key":  []byte(newP256Signer(t).PublicKey),
		"P-384":         asPKCS8(t, newECKey(t, elliptic.P384())),
		"Ed25519":       asPKCS8(t, ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))),
	}
	for name, key := range keys {
		if _, err := bundle.NewSigner(key); err == nil {
			t.Errorf("%s is accepted", name)
		}
	}
}
