pluginManagement {
    repositories {
        google()
        mavenCentral()
    }
}

dependencyResolutionManagement {
    repositories {
        // Where bindings/kotlin/aar puts it. No one else's package of that name may stand in.
        exclusiveContent {
            forRepository { maven(rootDir.resolve("../../../target/kotlin/android")) }
            filter { includeGroup("triplicate") }
        }
        google()
        mavenCentral()
    }
}
