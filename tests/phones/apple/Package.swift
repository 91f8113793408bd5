// swift-tools-version: 6.0
// The smoke test of the XCFramework, for .github/workflows/phones.yml.

import PackageDescription

let package = Package(
    name: "Smoke",
    platforms: [.iOS("16.0"), .macOS("13.0")],
    dependencies: [.package(name: "Triplicate", path: "../../../bindings/swift")],
    targets: [
        .testTarget(
            name: "SmokeTests",
            // The second is there to be compiled against the real SDKs.
            dependencies: ["Triplicate", .product(name: "TriplicateApple", package: "Triplicate")], path: "Tests")
    ]
)
