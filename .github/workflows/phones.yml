# THIS WORKFLOW HAS NEVER RUN. It was written where there is neither Xcode nor Android's SDK, and only actionlint has
# checked it, so it starts only by hand. Once it has passed, add `push` and correct docs/platforms.md.
name: Phones (never run)

on: workflow_dispatch

permissions:
  contents: read

env:
  RUSTUP_TOOLCHAIN: 1.95.0

jobs:
  xcframework:
    runs-on: macos-15
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
      - name: Install Rust
        run: >
          rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
          --target aarch64-apple-ios,aarch64-apple-ios-sim,x86_64-apple-ios,aarch64-apple-darwin,x86_64-apple-darwin
      - run: bindings/swift/xcframework
      - uses: actions/upload-artifact@v4
        with:
          name: xcframework
          path: |
            bindings/swift/Generated/TriplicateFFI.xcframework
            bindings/swift/Generated/Core
          if-no-files-found: error
      - run: cargo build --locked --package triplicate-relay
      - name: Sync on macOS
        run: tests/phones/with-relay 127.0.0.1 swift test --package-path tests/phones/apple
      - name: Link for an iPhone
        working-directory: tests/phones/apple
        run: xcodebuild build-for-testing -scheme Smoke-Package -destination generic/platform=iOS CODE_SIGNING_ALLOWED=NO
      - name: Sync on the iOS simulator
        working-directory: tests/phones/apple
        run: |
          phone=$(xcrun simctl list devices available --json |
            jq --raw-output --exit-status 'first(.devices[][] | select(.name | startswith("iPhone")) | .udid)')
          ../with-relay 127.0.0.1 xcodebuild test -scheme Smoke-Package -destination "id=$phone"

  aar:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-java@v4
        with:
          distribution: temurin
          java-version: 17
      - uses: gradle/actions/setup-gradle@v4
        with:
          gradle-version: 8.14.3
      - name: Install Rust and cargo-ndk
        run: |
          rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal \
            --target aarch64-linux-android,armv7-linux-androideabi,x86_64-linux-android
          cargo install --locked cargo-ndk
      # The runner's image sets ANDROID_NDK_HOME.
      - run: bindings/kotlin/aar
      - uses: actions/upload-artifact@v4
        with:
          name: aar
          path: target/kotlin/android
          if-no-files-found: error
      - run: cargo build --locked --package triplicate-relay
      - name: Let the emulator use KVM
        run: sudo chmod a+rw /dev/kvm
      # The emulator reaches this machine's loopback at 10.0.2.2.
      - name: Sync on the oldest Android that the AAR claims
        uses: reactivecircus/android-emulator-runner@v2
        with:
          api-level: 24
          arch: x86_64
          script: tests/phones/with-relay 10.0.2.2 gradle --project-dir tests/phones/android connectedCheck
      - name: Sync on a recent Android
        uses: reactivecircus/android-emulator-runner@v2
        with:
          api-level: 35
          arch: x86_64
          script: tests/phones/with-relay 10.0.2.2 gradle --project-dir tests/phones/android connectedCheck
