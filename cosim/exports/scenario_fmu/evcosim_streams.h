/* `stream` of randomness.py, so that a seed gives the noise of `evcosim run`: BLAKE2b (RFC 7693), cut to 8 bytes. */

static const uint64_t blake_iv[8] = {
    UINT64_C(0x6A09E667F3BCC908), UINT64_C(0xBB67AE8584CAA73B), UINT64_C(0x3C6EF372FE94F82B), UINT64_C(0xA54FF53A5F1D36F1),
    UINT64_C(0x510E527FADE682D1), UINT64_C(0x9B05688C2B3E6C1F), UINT64_C(0x1F83D9ABFB41BD6B), UINT64_C(0x5BE0CD19137E2179)};

static uint64_t rotate(uint64_t bits, int count)
{
    return bits >> count | bits << (64 - count);
}

static void blake_compress(uint64_t hash[8], const uint64_t words[16], uint64_t length, int is_last)
{
    /* Each round's order of the words, as hexadecimal digits from the left */
    static const uint64_t orders[10] = {
        UINT64_C(0x0123456789ABCDEF), UINT64_C(0xEA489FD61C02B753), UINT64_C(0xB8C052FDAE367194), UINT64_C(0x7931DCBE265A40F8),
        UINT64_C(0x905724AFE1BC683D), UINT64_C(0x2C6A0B834D75FE19), UINT64_C(0xC51FED4A0763928B), UINT64_C(0xDB7EC13950F4862A),
        UINT64_C(0x6FE9B308C2D714A5), UINT64_C(0xA2847615FB9E3CD0)};
    uint64_t v[16];
    memcpy(v, hash, sizeof blake_iv);
    memcpy(v + 8, blake_iv, sizeof blake_iv);
    v[12] ^= length;
    v[14] ^= is_last ? ~UINT64_C(0) : 0;
    for (int i = 0; i < 12 * 16; i++) {
        /* Each two words go into a column of v, or in a round's second half into a diagonal. */
        const int k = i % 16, a = k / 2 % 4, slant = k / 8, second = k % 2;
        const int b = 4 + (a + slant) % 4, c = 8 + (a + 2 * slant) % 4, d = 12 + (a + 3 * slant) % 4;
        v[a] += v[b] + words[orders[i / 16 % 10] >> (60 - 4 * k) & 15];
        v[d] = rotate(v[d] ^ v[a], second ? 16 : 32);
        v[c] += v[d];
        v[b] = rotate(v[b] ^ v[c], second ? 63 : 24);
    }
    for (int i = 0; i < 8; i++) hash[i] ^= v[i] ^ v[i + 8];
}

/* Of the seed's decimal digits, followed by the key */
static uint64_t stream_of(uint64_t seed, const char *key)
{
    uint64_t hash[8], words[16] = {0}, length = 0, digit = 1;
    memcpy(hash, blake_iv, sizeof hash);
    hash[0] ^= 0x01010008;
    while (digit <= seed / 10) digit *= 10;
    for (; digit || *key; digit /= 10, length++) {
        const uint64_t byte = digit ? '0' + seed / digit % 10 : (unsigned char)*key++;
        if (length && length % 128 == 0) {
            blake_compress(hash, words, length, 0);
            memset(words, 0, sizeof words);
        }
        words[length % 128 / 8] |= byte << 8 * (length % 8);
    }
    blake_compress(hash, words, length, 1);
    return hash[0];
}
