// swift-tools-version: 6.0
// `Generated` is made by ./build.

import PackageDescription

#if os(macOS)
    let native = Target.binaryTarget(name: "TriplicateFFI", path: "Generated/TriplicateFFI.xcframework")
    let linking: [LinkerSetting] = [.linkedFramework("Security"), .linkedFramework("CoreFoundation")]
#else
    let native = Target.systemLibrary(name: "TriplicateFFI", path: "Generated/Headers/TriplicateFFI")
    let folder = Context.packageDirectory + "/Generated/Library"
    let linking: [LinkerSetting] = [
        .linkedLibrary("triplicate_ffi"), .unsafeFlags(["-L", folder, "-Xlinker", "-rpath", "-Xlinker", folder]),
        // Swift 6.0's Observation library refers to a function that its runtime does not export.
        .unsafeFlags(["-Xlinker", "--allow-shlib-undefined"]),
    ]
#endif

let package = Package(
    name: "Triplicate",
    // ./xcframework reads these.
    platforms: [.iOS("16.0"), .macOS("13.0")],
    products: [
        .library(name: "Triplicate", targets: ["Triplicate"]),
        .library(name: "TriplicateApple", targets: ["TriplicateApple"]),
    ],
    targets: [
        native,
        .target(
            name: "TriplicateCore", dependencies: ["TriplicateFFI"], path: "Generated/Core", linkerSettings: linking),
        .target(name: "Triplicate", dependencies: ["TriplicateCore"], resources: [.copy("PrivacyInfo.xcprivacy")]),
        .target(name: "TriplicateApple", dependencies: ["Triplicate"]),
        .target(name: "TodoSample", dependencies: ["Triplicate"], path: "Sample", exclude: ["TodoApp.swift"]),
        .executableTarget(name: "Till", dependencies: ["Triplicate"]),
        .executableTarget(name: "Bench", dependencies: ["Triplicate"]),
        .testTarget(name: "TriplicateTests", dependencies: ["Triplicate", "TodoSample"]),
    ]
)
